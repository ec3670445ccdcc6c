title: Periods nested in subjects, balanced; Kenward-Roger
source:
  software: R 4.2.2, lme4 1.1-31, pbkrtest 0.5.2, emmeans 1.8.4-1
  origin: lme4.R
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
  subject: USUBJID
  method: REML
  covariance: VC
  random:
  - terms: '1'
    subject:
    - USUBJID
    covariance: VC
  - terms: '1'
    subject:
    - USUBJID
    - APERIOD
    covariance: VC
  df: kenward-roger
shows:
- nested
