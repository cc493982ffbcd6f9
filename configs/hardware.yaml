# Twenty-two scenes with what real receivers and rooms do: few sensors, uneven or noisy channels, packets, diffuse
# noise, and the spurious eigenvalues that bandwidth, I/Q images and echoes give a strong source.

version: 1
name: hardware

scenarios:
  - {label: one-of-two, M: 2, N: 2000, angles: [20], snr: 3}
  - {label: two-of-three, M: 3, N: 1000, angles: [-30, 25], snr: 8}
  - {label: three-of-four, M: 4, N: 2000, angles: [-40, 0, 35], snr: 6}
  - {label: four-of-five, M: 5, N: 4000, angles: [-50, -15, 12, 45], snr: 8}
  - {label: faint-long, M: 8, N: 4000, angles: [-20, 30], snr: -14}
  - {label: faint-wide, M: 16, N: 1000, angles: [-35, 5, 40], snr: -14}
  - {label: close-small, M: 8, N: 200, angles: [0, 4.5], snr: 0}
  - {label: correlated-long, M: 8, N: 2000, angles: [-20, 20], snr: 5, noise: ar1}
  - {label: gains-empty, M: 5, N: 4000, r: 0, channel_gain_db: 3}
  - {label: gains, M: 16, N: 1000, angles: [-35, 5, 40], snr: -5, channel_gain_db: 4}
  - {label: noisy-channel-empty, M: 16, N: 500, r: 0, noisy_channel_db: 15}
  - {label: noisy-channel, M: 8, N: 1000, angles: [-20, 30], snr: 5, noisy_channel_db: 15}
  - {label: one-packet, M: 5, N: 4000, angles: [20], snr: 15, duty: 0.05}
  - {label: two-packets, M: 8, N: 4000, angles: [-20, 30], snr: 10, duty: 0.04}
  - {label: diffuse-empty, M: 32, N: 300, r: 0, spacing: 0.3, noise: {model: diffuse, floor_db: 20}}
  - {label: diffuse, M: 16, N: 500, angles: [-25, 30], snr: 10, spacing: 0.3, noise: {model: diffuse, floor_db: 20}}
  - {label: wide-band, M: 32, N: 200, angles: [-50, -25, 30, 55], snr: 25, bandwidth: 0.01}
  - {label: wide-band-small, M: 8, N: 2000, angles: [-40, 35], snr: 35, bandwidth: 0.03}
  - {label: iq-image, M: 8, N: 2000, angles: [-20, 30], snr: 35, iq_image_db: 30}
  # In these three the eigenvalues allow two answers. The waveforms settle the first. The second has independent
  # parts, and so cannot be told from a close pair of sources.
  - {label: echoes, M: 16, N: 500, angles: [-20, 30], snr: 25, echoes: 3, echo_db: 25}
  - {label: one-wide-source, M: 32, N: 200, angles: [40], snr: 25, bandwidth: 0.012}
  - {label: weak-neighbour, M: 16, N: 200, angles: [-20, 30], source_snr_db: [30, 4]}

estimators: [auto, ratio, growth-ratio, mdl, rmt, dyson, sedan]

trials: 1000
seed: 2409
