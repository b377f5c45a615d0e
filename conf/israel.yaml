# Person-day cohorts: the protection given by vaccination and by an earlier infection.
# After the design of Goldberg and others (American Journal of Epidemiology), on simulated registries:
#   velib simulate israel --out conf/data/israel
title: Protection from vaccination and from earlier infection, on simulated registries
period: {start: 2020-12-20, end: 2021-03-20}
age_groups: [16, 40, 50, 60, 70, 80]

registries:
  people: data/israel/people.parquet
  vaccinations: data/israel/vaccinations.parquet
  tests: data/israel/tests.parquet
  hospitalizations: data/israel/hospitalizations.parquet
  severe_disease: data/israel/severe_disease.parquet
  deaths: data/israel/deaths.parquet
  census: data/israel/census.csv
  areas: data/israel/areas.csv

analyses:
  infection: &cohorts
    method: poisson
    outcome: infection
    # The recovered were infected once, in the summer, and are followed until they are vaccinated.
    prior_infection: {keep_between: [2020-06-01, 2020-09-30], censor_kept_at: dose1}
    adjust: [age_group, sex, past_tests, area_risk]
    status:
      1A: {since: dose1, from_day: 0}
      1B: {since: dose1, from_day: 14}
      full: {since: dose2, from_day: 7}
      recovered: {since: infection, from_day: 90}
  hospitalization: {<<: *cohorts, outcome: hospitalization, dated: infection}
  severe_disease: {<<: *cohorts, outcome: severe_disease, dated: infection}
  death: {<<: *cohorts, outcome: death, dated: infection}

  # Four levels of area_risk miss part of the wave's fall, which then counts for the vaccine. The week takes it out.
  infection_with_week: {<<: *cohorts, adjust: [age_group, sex, past_tests, area_risk, week]}

  # Cohort × age, with the other covariates shared by all ages.
  infection_by_age: &by_age
    <<: *cohorts
    status:
      1A: {since: dose1, from_day: 0, by: [age_group]}
      1B: {since: dose1, from_day: 14, by: [age_group]}
      full: {since: dose2, from_day: 7, by: [age_group]}
      recovered: {since: infection, from_day: 90, by: [age_group]}
  hospitalization_by_age: {<<: *by_age, outcome: hospitalization, dated: infection}
  severe_disease_by_age: {<<: *by_age, outcome: severe_disease, dated: infection}
  death_by_age: {<<: *by_age, outcome: death, dated: infection}

  # A separate fit for each age, which also gives the tests per million person-days by cohort and age.
  infection_within_ages: {<<: *cohorts, adjust: [sex, past_tests, area_risk], subgroups: [age_group]}

  # An infection is itself a reason to be tested, so the recovered are given a level of past_tests: 1, above.
  recovered_past_tests_0: {<<: *cohorts, past_tests: {infected: "0"}}
  recovered_past_tests_2: {<<: *cohorts, past_tests: {infected: 2+}}
  recovered_without_past_tests: {<<: *cohorts, adjust: [age_group, sex, area_risk]}
