"""The grid signal, the weather and the prices, from files, web addresses or entities."""
