"""Columns of the `bus` table, counted from 0: the same as PYPOWER's."""

BUS_I = 0
BUS_TYPE = 1
PD = 2
QD = 3
GS = 4
BS = 5
BUS_AREA = 6
VM = 7
VA = 8
BASE_KV = 9
ZONE = 10
VMAX = 11
VMIN = 12
LAM_P = 13
LAM_Q = 14
MU_VMAX = 15
MU_VMIN = 16

# BUS_TYPE
PQ = 1
PV = 2
REF = 3
NONE = 4
