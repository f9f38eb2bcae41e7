"""How far a conclusion rests on an assumption: independent risks, or the time scale."""
