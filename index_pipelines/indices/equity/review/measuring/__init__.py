"""The value of every measure and formula on a data date."""
