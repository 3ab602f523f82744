"""Read signals, weather and other tables as publishers and spreadsheets write them."""
