"""OpenADR 2.0b, on OpenLEADR."""
