"""Whatever runs a case many times: limit maps, fits, sweeps and verification."""
