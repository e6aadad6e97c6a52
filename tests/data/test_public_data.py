import pandas as pd
import pytest

from bayes_epi.data import clean_table, read, read_covariates, read_populations, read_regions, read_vintages

JHU = "jhu/time_series_covid19_"
SARS = ["cases_travel", "cases_household", "cases_healthcare", "cases_other"]


@pytest.mark.parametrize(
    ("name", "options", "signal", "day", "count"),
    [
        ("nyt/us-states.csv", {"region": "New Jersey"}, "deaths", "2020-06-25", 1877),
        ("covid_tracking/all-states-history.csv", {"region": "AL"}, "in_hospital", "2021-03-07", 494),
        (f"{JHU}confirmed_US.csv", {"region": "Texas", "duplicates": "sum"}, "cases", "2020-09-21", 21771),
        (f"{JHU}recovered_global.csv", {"region": "US"}, "recovered", "2020-12-14", -6298082),
        ("jhu/csse_covid_19_daily_reports_us", {"region": "New York"}, "recovered", "2020-05-06", -4353),
        ("worldometer/USA_Feb15-Aug20_2020.csv", {"year": 2020}, "active", "2020-08-20", 2473364),
        ("worldometer/worldometer_coronavirus_daily_data_USA.csv", {}, "deaths", "2021-03-18", 1705),
        ("sweden_fohm/antal_per_dag_region.csv", {"region": "Stockholm"}, "cases", "2021-06-30", 53),
        ("sweden_fohm/antal_avlidna_per_dag.csv", {}, "deaths", "2020-03-11", 1),
        ("covid19india/states.csv", {"region": "Delhi"}, "deaths", "2020-06-16", 437),
        ("covid19india/state_wise_daily.csv", {"region": "DL"}, "deaths", "2020-06-16", 437),
        ("ecdc/COVID-19-geographic-distribution.csv", {"region": "AU"}, "cases", "2020-05-19", 15),
        ("outbreaks/influenza_england_1978_school.csv", {}, "active", "1978-01-23", 8),
        ("outbreaks/ebola_kikwit_1995.csv", {}, "deaths", "1995-07-16", 1),
        ("outbreaks/sars_canada_2003.csv", {"cases": SARS}, "cases", "2003-06-12", 1),
        ("flusight/target-data/target-hospital-admissions.csv", {"region": "Alabama"}, "admissions", "2024-04-27", 16),
    ],
)
def test_published_layouts(real_data, name, options, signal, day, count):
    assert clean_table(read(real_data / name, **options)).set_index("date").loc[day, signal] == count


def test_every_state_adds_up_to_its_last_total(real_data):
    path = real_data / "nyt/us-states.csv"
    found = read_regions(path, populations=real_data / "census/nst-est2019-alldata.csv")
    for state, total in pd.read_csv(path).groupby("state")["cases"].last().items():
        table = clean_table(found[state])
        assert table["cases"].sum() + found[state].before.get("cases", 0) == total
    assert found["Michigan"].population == 9_986_857


def test_side_tables(real_data):
    people = read_populations(real_data / "census/nst-est2019-alldata.csv")
    assert (people["US"], people["01"], people["Alabama"]) == (328_239_523, 4_903_185, 4_903_185)
    assert read_populations(real_data / "flusight/auxiliary-data/locations_202324.csv")["01"] == 5_063_778
    assert read_covariates(real_data / "google_mobility/Global_Mobility_Report_GB_sample.csv").iloc[0, 0] == -12


def test_hub_vintages_match_the_rows_of_that_version(real_data):
    path = real_data / "covid19_forecast_hub/truth/weekly_incident_deaths_vintages_2020.csv.gz"
    rows = pd.read_csv(path, dtype={"location": str}).query("location == '34' and as_of == '2020-07-06'")
    known = read_vintages({"deaths": path}).known("34", "2020-07-08")
    assert clean_table(known)["deaths"].tolist() == rows["value"].tolist()
