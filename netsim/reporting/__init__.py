"""Results for people: names, styles, exported tables and the HTML report."""
