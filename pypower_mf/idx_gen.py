"""Columns of the `gen` table, counted from 0: the same as PYPOWER's."""

GEN_BUS = 0
PG = 1
QG = 2
QMAX = 3
QMIN = 4
VG = 5
MBASE = 6
GEN_STATUS = 7
PMAX = 8
PMIN = 9
PC1 = 10
PC2 = 11
QC1MIN = 12
QC1MAX = 13
QC2MIN = 14
QC2MAX = 15
RAMP_AGC = 16
RAMP_10 = 17
RAMP_30 = 18
RAMP_Q = 19
APF = 20
MU_PMAX = 21
MU_PMIN = 22
MU_QMAX = 23
MU_QMIN = 24
