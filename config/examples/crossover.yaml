# A two-period cross-over with five readings in each period.
plan_version: 1
study: {id: DEMO-002, title: Blood pressure cross-over (invented data)}
datasets:
  adbp: ../data/adbp.csv

analyses:
  pressure:
    title: Diastolic blood pressure (mmHg) by time after dosing
    design: crossover
    dataset: adbp
    response: AVAL
    response_label: Diastolic blood pressure (mmHg)
    decimals: 1
    treatment: {variable: TRTP, levels: [Placebo, Active], reference: Placebo}
    sequence: TRTSEQP
    period: APERIOD
    visit: {variable: ATPT, order_by: ATPTN, primary: Hour 2}
    covariance: AR(1)   # within a period, beside random subject and subject-by-period effects
    compare_covariances: [VC, TOEP, UN]
