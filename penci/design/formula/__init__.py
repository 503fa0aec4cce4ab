"""Model formulas as an R user types them, with Python's spellings beside R's."""
