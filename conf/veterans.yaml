# Time-varying vaccination status, and death after a test.
# After the design of Cohn and others (Science, doi:10.1126/science.abm0620), on simulated registries:
#   velib simulate veterans --out conf/data/veterans
title: Infection, and death after a test, on simulated registries
period: {start: 2021-02-01, end: 2021-10-01}
age_groups: [18, 50, 65]

registries:
  people: data/veterans/people.parquet
  vaccinations: data/veterans/vaccinations.parquet
  tests: data/veterans/tests.parquet
  diagnoses: data/veterans/diagnoses.parquet
  deaths:  # the most trusted source first
    - data/veterans/deaths.parquet
    - data/veterans/death_notices.parquet

analyses:
  # Tested people, followed to their latest test. Days before full vaccination count as unvaccinated.
  infection: &infection
    method: cox
    outcome: infection
    follow_to: latest_test
    series: &as_recommended
      partial: exclude
      mixed: exclude
      days: {BNT162b2: [17, 42], mRNA-1273: [24, 42]}
    adjust: [age, sex, charlson]
    status: &by_product
      full: {since: primary, from_day: 14, by: [product]}
    log_time: true
  infection_any_product:
    <<: *infection
    status:
      full: {since: primary, from_day: 14}

  infection_risk: &infection_risk
    method: kaplan_meier
    outcome: infection
    follow_to: latest_test
    series: *as_recommended
    status: *by_product
    landmark: 2021-03-01  # before it, few people are fully vaccinated
    report_days: [60, 120, 180, 210]
  infection_risk_by_age:
    <<: *infection_risk
    subgroups: [age_group]
    landmark: 2021-05-01  # the young are vaccinated last
    report_days: [120, 180, 210]

  # Day 0 is the day of the test, and the status is that of this day.
  death_risk_by_age: &death_risk
    method: kaplan_meier
    outcome: any_death
    from_test: latest
    series: *as_recommended
    status:
      partial: &left_out {since: dose1, omit: true}
      full: {since: primary, from_day: 14}
    subgroups: [age_group, test_result]
    report_days: [28, 84, 182]
  death_risk_by_comorbidity:
    <<: *death_risk
    charlson: {cuts: [3]}
    subgroups: [charlson, test_result]

  death_after_test:
    method: cox
    outcome: any_death
    period: {start: 2021-07-01, end: 2021-10-01}
    from_test: latest
    series: *as_recommended
    adjust: [age, sex, charlson]
    status:
      partial: *left_out
      full: {since: primary, from_day: 14, by: [product]}
    subgroups: [test_result]

  # For comparison: everyone, tested or not, with no choice that depends on later tests or doses.
  # The true values of this curve are in data/veterans/truth.csv.
  waning:
    method: cox
    outcome: infection
    prior_infection: exclude
    adjust: [age, sex, race, region]
    curves:
      vaccine: {since: dose1, by: [product], knots: [30, 60, 210], flat: true}
    report_days: [60, 120, 180]
