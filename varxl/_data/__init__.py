"""Input checked and aligned once; calendars; lags and moments; files. No penalties here."""
