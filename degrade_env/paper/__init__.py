"""The results of Sun, Ye and Zhu (2020), computed afresh and set beside the printed ones."""
