"""Tables for print."""

from sqp_lpv_mpc_ros.analysis.printing import latex_table


def test_titles_are_stacked_only_where_the_table_would_be_wider_than_the_page():
    title, stacked = "Least clearance (m)", r"{@{}r@{}}Least\\clearance\\(m)\end{tabular}"
    assert f"{title} & {title}" in latex_table("", [title] * 2, [["-0.5"] * 2])
    wide = latex_table("", [title] * 12, [["-0.5"] * 12])
    assert wide.count(stacked) == wide.count("$-$0.5") == 12


def test_a_stacked_title_stays_text():
    assert r"a\_b\&c\%d\\{[}1cm{]}" in latex_table("", ["a_b&c%d [1cm]"] * 12, [["1"] * 12])
