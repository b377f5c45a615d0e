import re

from tests.spark.studies import ROOT
from velib.cli import main


def test_the_study_in_the_readme_fits_the_columns_that_it_lists(tmp_path, capsys):
    (tmp_path / "study.yaml").write_text(re.search(r"```yaml\n(.*?)```", (ROOT / "README.md").read_text(), re.S)[1])
    (tmp_path / "people.csv").write_text("person_id,birth_date,sex\n1,1950-01-31,F\n")
    (tmp_path / "doses.csv").write_text("person_id,date,product\n1,2021-01-31,Moderna\n")
    (tmp_path / "tests.csv").write_text("person_id,Sample date,result\n1,2021-03-31,positive\n")
    main(["check", str(tmp_path / "study.yaml")])
    assert "Nothing was found that would stop a run" in capsys.readouterr().out
