id: smstream_beamformer
label: smstream Beamformer
category: '[smstream]'
flags: [python]

parameters:
-   id: channels
    label: Antennas
    dtype: int
    default: '4'
-   id: target
    label: Look At
    dtype: enum
    options: [angle, emitter, any, all, below-noise]
    option_labels: [One angle, The Nth strongest, Whatever is on the air, The whole band, What is below the noise]
    hide: ${ 'part' if target == 'angle' else 'none' }
-   id: look
    label: Look Angle (deg)
    dtype: real
    default: '90'
    hide: ${ 'none' if target == 'angle' else 'all' }
-   id: emitter
    label: N
    dtype: int
    default: '1'
    hide: ${ 'none' if target == 'emitter' else 'all' }
-   id: rate
    label: Sample Rate
    dtype: raw
    default: None
    hide: ${ 'none' if target in ('all', 'below-noise') else 'part' }
-   id: elevation
    label: Elevation (deg)
    dtype: raw
    default: None
    hide: ${ 'all' if target != 'angle' else 'part' if elevation is None else 'none' }
-   id: nulls
    label: Nulls (deg)
    dtype: real_vector
    default: '[]'
    hide: ${ 'none' if nulls is not None and len(nulls) else 'part' }
-   id: null_names
    label: Nulls (names)
    dtype: string
    default: ''
    hide: ${ 'none' if null_names else 'part' }
-   id: level
    label: Output Level
    dtype: enum
    options: [unit, antenna]
    option_labels: [Unit power, As at one antenna]
    hide: part
-   id: taps
    label: Taps
    dtype: string
    default: '1'
    options: ['1', auto]
    hide: ${ 'all' if target not in ('angle', 'emitter') else 'part' if taps == '1' else 'none' }
-   id: array
    # The size is shown here, because the canvas would print a number such as 0.5 as "500m".
    label: ${ 'Array (%s %.6g %s)' % ('spacing' if array == 'ula' else 'radius', size or 0, units) }
    dtype: enum
    options: [ula, uca]
    option_labels: [Line, Circle]
    option_attributes:
        size: [spacing, radius]
-   id: size
    label: Spacing or Radius
    dtype: real
    default: '0.5'
    hide: part
-   id: units
    label: Units
    dtype: enum
    options: [wavelengths, metres]
    option_labels: [Wavelengths, Metres]
    hide: part
-   id: carrier
    label: Carrier (Hz)
    dtype: real
    default: '433.92e6'
    hide: ${ 'none' if units == 'metres' else 'all' }
-   id: settings
    label: More Settings
    dtype: raw
    default: '{}'
    hide: part

inputs:
-   domain: stream
    dtype: complex
    multiplicity: ${ channels }

outputs:
-   label: y
    domain: stream
    dtype: complex
-   label: gamma
    domain: stream
    dtype: float
    optional: true
-   label: updated
    domain: stream
    dtype: byte
    optional: true

asserts:
- ${ 2 <= channels <= 256 }
- ${ size > 0 }

templates:
    imports: import smstream.grc
    make: |-
        smstream.grc.Beamformer(${channels}, ${ look if target == 'angle' else "'emitter-%%d' %% (%s)" % emitter if target == 'emitter' else "'%s'" % target }, **({
            'null': [float(angle) for angle in ${nulls}] + ${null_names}.replace(',', ' ').split(),
            'rate': ${rate},
        % if level != 'unit':
            'level': '${level}',
        % endif
        % if target == 'angle':
            'elevation': ${elevation},
        % endif
        % if target in ('angle', 'emitter') and str(taps) != "'1'":
            'taps': ${taps},
        % endif
        % if 'positions' not in str(settings):
            'array': '${array}',
            '${array.size}': ${size},
        % endif
        % if units == 'metres':
            'units': 'metres',
            'carrier': ${carrier},
        % endif
        } | ${settings}))
    callbacks:
    - set_look(${ look if target == 'angle' else "'emitter-%%d' %% (%s)" % emitter if target == 'emitter' else "'%s'" % target })
    - set_nulls([*${nulls}, *${null_names}.replace(',', ' ').split()])

documentation: |-
    A blind adaptive beamformer: give it the direction of your signal, and it nulls the rest.
    Connect one input for each antenna, in order. The channels must be coherent and in step.

    Look Angle: for a line, 0 to 180 degrees from its axis. For a circle, counter-clockwise from antenna 0.
    It can change while the flowgraph runs.

    Look At: the other choices need no geometry. The whole band gives every station at its best, with the
    noise under them removed. Give it the Sample Rate, so that its delay is under a quarter of a second.

    Elevation: of the signal. With None, a circle accepts any.

    Nulls: the directions of emitters that are not the signal, such as [40, 115]. They can change too.
    Names are emitter-N, for the Nth strongest, and steady, for whatever never stops.

    Taps: for each antenna. A number or auto keeps nulls deep where the channels differ across the band.

    More Settings: any array or beamformer setting of "smstream beamform --help", such as
    {'angles': 'broadside'} or {'positions': '0,0;0,0.5;0.5,0'}.

    Outputs: the signal y, the bound gamma, and 1 for each sample that updated the weights.
    To use "updated", connect "gamma" too, if only to a Null Sink.

file_format: 1
