"""Between the truth and the scheduler: reports, grants, link adaptation, HARQ and feedback."""
