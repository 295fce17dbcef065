/* What must hold after a run with churn, once faults have ended and the roster has settled. */
#pragma once

/* Gives repair its time, with no client at work: then holders agree, and peers are idle. */
void mended_check_stores(void);
/* No client holds anything against a machine outside the set `guilty`. */
void mended_check_charges(unsigned guilty);
