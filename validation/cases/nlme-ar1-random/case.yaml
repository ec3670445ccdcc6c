title: A random subject effect, and AR(1) within each period, against lme
source:
  software: R 4.2.2, nlme 3.1-162, emmeans 1.8.4-1
  origin: nlme.R
data: ../../data/crossover.csv
model:
  formula: AVAL ~ SEQUENCE + APERIOD + TRTP * ATPT
  factors:
    SEQUENCE:
    - HP
    - PH
    APERIOD:
    - Period 1
    - Period 2
    TRTP:
    - High
    - Placebo
    ATPT:
    - Hour 1
    - Hour 2
    - Hour 3
    - Hour 4
  subject:
  - USUBJID
  - APERIOD
  method: REML
  visit: ATPT
  covariance: AR(1)
  random:
  - terms: '1'
    subject:
    - USUBJID
    covariance: VC
  df: residual
