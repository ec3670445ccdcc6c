# Lu and Mehrotra (2010), Statistics in Medicine 29:474-488, section 4.
scenario_version: 1
title: Setup II, small sample size, nine visits, high correlations
replicates: 5000
seed: 2

arms:
  Placebo: {subjects: 50, means: [7.67, 7.60, 7.56, 7.52, 7.51, 7.50, 7.51, 7.53, 7.55]}
  Treatment: {subjects: 50, means: [7.67, 7.14, 6.86, 6.82, 6.79, 6.79, 6.92, 7.05, 7.11]}

truths:
  CS: {variances: 0.79, correlation: {cs: 0.8}, dropout: {ratio: 1.093}}
  AR(1): {variances: 0.79, correlation: {ar1: 0.94}, dropout: {ratio: 1.070}}
  TOEP:
    variances: 0.79
    correlation: {toeplitz: [0.911, 0.845, 0.813, 0.788, 0.757, 0.743, 0.729, 0.678]}
    dropout: {ratio: 1.076}
  UN:
    variances: [0.80, 0.72, 0.73, 0.73, 0.76, 0.76, 0.79, 0.90, 0.93]
    correlation:
      matrix:
        - [1]
        - [0.855, 1]
        - [0.723, 0.918, 1]
        - [0.671, 0.845, 0.939, 1]
        - [0.661, 0.822, 0.892, 0.942, 1]
        - [0.627, 0.786, 0.858, 0.891, 0.941, 1]
        - [0.618, 0.760, 0.819, 0.859, 0.888, 0.927, 1]
        - [0.621, 0.752, 0.792, 0.832, 0.864, 0.875, 0.917, 1]
        - [0.610, 0.740, 0.780, 0.830, 0.850, 0.860, 0.910, 0.944, 1]
    dropout: {ratio: 1.130}

analyses:
  IND: {covariance: VC}
  IND-EMP: {covariance: VC, vcov: empirical}
  CS: {covariance: CS}
  CS-EMP: {covariance: CS, vcov: empirical}
  AR(1): {covariance: AR(1)}
  AR(1)-EMP: {covariance: AR(1), vcov: empirical}
  TOEP: {covariance: TOEP}
  TOEP-EMP: {covariance: TOEP, vcov: empirical}
  UN: {covariance: UN}
