# Lu and Mehrotra (2010), Statistics in Medicine 29:474-488, section 4.
scenario_version: 1
title: Setup I, moderate sample size, five visits, moderate correlations
replicates: 5000
seed: 1

arms:
  Placebo: {subjects: 100, means: [25, 23, 20, 19, 15]}
  Treatment: {subjects: 100, means: [25, 18, 14, 12, 11]}

truths:
  CS: {variances: 85, correlation: {cs: 0.6}, dropout: {ratio: 1.45}}
  AR(1): {variances: 60, correlation: {ar1: 0.72}, dropout: {ratio: 1.23}}
  TOEP: {variances: 60, correlation: {toeplitz: [0.7, 0.6, 0.5, 0.4]}, dropout: {ratio: 1.19}}
  UN:
    variances: [45, 50, 55, 65, 70]
    correlation:
      matrix:
        - [1]
        - [0.70, 1]
        - [0.55, 0.60, 1]
        - [0.45, 0.50, 0.60, 1]
        - [0.35, 0.50, 0.60, 0.70, 1]
    dropout: {ratio: 1.35}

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
