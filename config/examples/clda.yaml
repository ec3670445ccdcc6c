# cLDA: the plan of Lu and Mehrotra (2010), and a sensitivity analysis with a covariance for each arm.
plan_version: 1
study: {id: DEMO-001, title: Demoglutide in type 2 diabetes (invented data)}
datasets:
  adsl: ../data/adsl.sav
  adeff: ../data/adeff.xpt

defaults:
  dataset: adeff
  subjects: adsl
  population: {label: Full Analysis Set, where: {FASFL: Y}}
  treatment:
    variable: TRTP
    subject_variable: TRT01P
    levels: [Placebo, Demoglutide 5 mg, Demoglutide 10 mg]
    reference: Placebo
  design: clda
  where: {PARAMCD: HBA1C, ANL01FL: Y}
  response: AVAL
  response_label: HbA1c (%)
  visit: {variable: AVISIT, order_by: AVISITN, baseline: Baseline, primary: Week 24}

analyses:
  primary:
    title: HbA1c (%), constrained longitudinal data analysis
    covariates_by_visit: [REGION1]
    comparisons:   # the order of testing
      - [Demoglutide 10 mg, Placebo]
      - [Demoglutide 5 mg, Placebo]
    multiplicity: fixed-sequence
    fallback: [scoring, fa0, successive-regression, TOEP, {covariance: AR(1), random: [USUBJID]}]

  by-arm:
    title: HbA1c (%), with a separate covariance matrix for each arm
    group: TRTP
