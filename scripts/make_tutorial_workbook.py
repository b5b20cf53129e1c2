"""Write the first tutorial's workbook: the data set simulated_submission, as untidy as a broker would send it."""

from pathlib import Path

import pandas as pd

import bayesrisk as br

claims = br.load_dataset("simulated_submission")
claims.columns = ["Claim No", "Date of Loss", "Date Reported", "As At", "Status", "Incurred (EUR)"]
for name in ("Date Reported", "As At"):
    claims[name] = pd.to_datetime(claims[name]).dt.strftime("%d.%m.%Y")
claims["Date of Loss"] = pd.to_datetime(claims["Date of Loss"]).dt.date
claims["Status"] = claims.Status.str.title()
total = pd.DataFrame({"Claim No": ["Total"], "Incurred (EUR)": [claims["Incurred (EUR)"].sum()]})
policies = pd.DataFrame({"Year": range(2014, 2026), "Policies": [round(40_000 * 1.04**n, -2) for n in range(12)]})

with pd.ExcelWriter(Path(__file__).parents[1] / "docs" / "tutorials" / "submission.xlsx", engine="openpyxl") as book:
    pd.concat([claims, total]).to_excel(book, sheet_name="Large losses", startrow=3, index=False)
    policies.to_excel(book, sheet_name="Exposure", index=False)
    sheet = book.sheets["Large losses"]
    sheet["A1"], sheet["A2"] = "Simulated motor liability claims", "Claims of EUR 250,000 or more, at 30 September 2025"
    for column in "ABCDEF":
        sheet.column_dimensions[column].width = 16
