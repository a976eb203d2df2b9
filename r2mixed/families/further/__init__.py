"""The families of glmmTMB and ordinal that lme4 does not fit."""
