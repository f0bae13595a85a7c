id: smstream_source
label: smstream Source
category: '[smstream]'
flags: [python, throttle]

parameters:
-   id: endpoint
    label: Endpoint
    dtype: string
    default: tcp://127.0.0.1:5551
-   id: channels
    label: Channels
    dtype: int
    default: '1'
-   id: keys
    label: Keys Folder
    dtype: string
    default: ''
    hide: part

outputs:
-   domain: stream
    dtype: complex
    multiplicity: ${ channels }

asserts:
- ${ 1 <= channels <= 256 }

templates:
    imports: import smstream.grc
    make: smstream.grc.ChainSource(${endpoint}, ${channels}, keys=${keys})

documentation: |-
    Takes the stream that "smstream beamform" or "smstream source" offers at its --out.
    The first sample, and the first after each gap, carries rx_rate, rx_freq and rx_time tags.
    The block finishes when the stream ends.

file_format: 1
