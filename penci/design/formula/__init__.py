"""Model formulas as an R user types them, evaluated by formulaic."""
