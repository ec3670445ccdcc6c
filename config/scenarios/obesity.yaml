# Lu and Mehrotra (2010), Statistics in Medicine 29:474-488, section 6.
scenario_version: 1
title: Body weight at eleven visits, with a nearly singular covariance matrix
replicates: 5000
seed: 3
hypotheses: [H1]

arms:
  Placebo:
    subjects: 150
    means: [99.7, 99.2, 98.7, 98.2, 97.7, 97.4, 97.2, 97.0, 96.8, 96.7, 96.7]
  Treatment:
    subjects: 150
    means: [99.7, 98.6, 97.6, 96.6, 95.7, 95.0, 94.5, 94.0, 93.6, 93.3, 93.1]

truths:
  UN:
    variances: 260
    correlation:
      matrix:
        - [1]
        - [0.997, 1]
        - [0.994, 0.997, 1]
        - [0.986, 0.991, 0.995, 1]
        - [0.977, 0.984, 0.989, 0.996, 1]
        - [0.967, 0.975, 0.982, 0.991, 0.996, 1]
        - [0.958, 0.967, 0.975, 0.985, 0.992, 0.997, 1]
        - [0.948, 0.958, 0.966, 0.978, 0.987, 0.993, 0.996, 1]
        - [0.939, 0.949, 0.958, 0.971, 0.981, 0.987, 0.992, 0.996, 1]
        - [0.931, 0.942, 0.951, 0.964, 0.974, 0.982, 0.988, 0.993, 0.997, 1]
        - [0.924, 0.935, 0.943, 0.956, 0.967, 0.976, 0.983, 0.989, 0.993, 0.996, 1]
    dropout: {ratio: 1.028}

analyses:
  UN: {covariance: UN}
