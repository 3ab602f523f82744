"""The words that open each report: did it deliver, and did it harm a home?"""
