id: smstream_sink
label: smstream Sink
category: '[smstream]'
flags: [python]

parameters:
-   id: endpoint
    label: Endpoint
    dtype: string
    default: tcp://127.0.0.1:5550
-   id: channels
    label: Channels
    dtype: int
    default: '4'
-   id: rate
    label: Sample Rate
    dtype: real
    default: samp_rate
-   id: frequency
    label: Centre Frequency (Hz)
    dtype: real
    default: '0'
-   id: live
    label: Delivery
    dtype: enum
    options: ['False', 'True']
    option_labels: [Lossless, Live]
-   id: consumers
    label: Consumers
    dtype: int
    default: '1'
    hide: part
-   id: keys
    label: Keys Folder
    dtype: string
    default: ''
    hide: part

inputs:
-   domain: stream
    dtype: complex
    multiplicity: ${ channels }

asserts:
- ${ 1 <= channels <= 256 }
- ${ consumers >= 1 }

templates:
    imports: import smstream.grc
    make: |-
        smstream.grc.ChainSink(
            ${endpoint}, ${channels}, rate=${rate} or None, frequency=${frequency} or None,
            live=${live}, consumers=${consumers}, keys=${keys} or None)

documentation: |-
    Offers its inputs to "smstream beamform" or "smstream sink", which take the endpoint as their --in.
    A rate or frequency of 0 is taken from the rx_rate and rx_freq tags of the first input.

    Delivery: Lossless holds up the flowgraph for a slow or absent chain.
    Live never does, and drops the oldest frames instead. Choose it behind a radio.

file_format: 1
