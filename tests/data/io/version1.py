# ruff: noqa
# fmt: off
def version1():
    """Case data written by pypower_mf. A converter's P and Q are positive into the AC grid."""
    from numpy import array, inf, nan, zeros

    ppc = {'mf_format': 1}
    ppc['version'] = '2'
    ppc['baseMVA'] = 10.0

    # BUS_I, BUS_TYPE, PD, QD, GS, BS, BUS_AREA, VM, VA, BASE_KV, ZONE, VMAX, VMIN
    ppc['bus'] = array([
        [1, 3, 0, 0, 0, 0, 1, 1.02, 0, 20, 1, 1.1, 0.9],
        [2, 1, 1.2, 0.4, 0, 0, 1, 1.0143659697255625, -0.12160486210155756, 20, 1, 1.1, 0.9],
        [3, 2, 0.8, 0.2505, 0, 0, 1, 1.01, 0.29167310829319754, 20, 1, 1.1, 0.9],
        [7, 1, 1.5, -0.3, 0, 0.25, 1, 1.0164211663204932, -0.5018878370117573, 20, 1, 1, 0.9],
    ], dtype=float)

    # GEN_BUS, PG, QG, QMAX, QMIN, VG, MBASE, GEN_STATUS, PMAX, PMIN, PC1, PC2, QC1MIN, QC1MAX, QC2MIN, QC2MAX, RAMP_AGC, RAMP_10, RAMP_30, RAMP_Q, APF
    ppc['gen'] = array([
        [1, 2.050889311984647, 0.925011055788245, inf, -inf, 1.02, 10, 1, 10, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0],
        [3, 1.5, -1.0511960630092863, 2, -2, 1.01, 2, 1, 2, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0],
    ], dtype=float)

    # F_BUS, T_BUS, BR_R, BR_X, BR_B, RATE_A, RATE_B, RATE_C, TAP, SHIFT, BR_STATUS, ANGMIN, ANGMAX, PF, QF, PT, QT
    ppc['branch'] = array([
        [1, 2, 0.02, 0.04, 0.001, 8, 0, 0, 0, 0, 1, -360, 360, 1.0140945037753353, 0.925011055788245, -1.0104542039065418, -0.928077147653318],
        [2, 3, 0.03, 0.05, 0.001, 5, 0, 0, 0, 0, 1, -360, 360, -0.6936148611315911, 1.3020927695245155, 0.7000000000023382, -1.3016960630092864],
        [2, 7, 0.05, 0.06, 0.002, 5, 0, 0, 0, 0, 1, -360, 360, 0.5040690650426232, -0.7740156218681088, -0.5000000000012952, 0.7582779968388851],
    ], dtype=float)

    # MODEL, STARTUP, SHUTDOWN, NCOST, COST0, COST1, COST2
    ppc['gencost'] = array([
        [2, 0, 0, 3, 0.5, 40, 0],
        [2, 0, 0, 3, 0, 5, 0],
    ], dtype=float)

    ppc['bus_name'] = [
        'Grid',
        "St. Mary's",
        'Wind 100%',
        'Mill; east',
    ]
    ppc['baseMVAac'] = 10.0
    ppc['baseMVAdc'] = 10.0
    ppc['pol'] = 2.0

    # BUSDC_I, BUSAC_I, GRIDDC, PDC, VDC, BASE_KVDC, VDCMAX, VDCMIN, CDC, PDC_LOAD
    ppc['busdc'] = array([
        [1, 1, 1, -1.0191687243862593, 1.02, 30, 1.1, 0.9, 0, 0],
        [2, 7, 1, 1.0171719829857253, 1.018001629952149, 30, 1.1, 0.9, 0, 0],
    ], dtype=float)

    # CONV_BUS, CONVTYPE_DC, CONVTYPE_AC, PCONV, QCONV, VCONV, RTF, XTF, BF, RCONV, XCONV, BASEKVC, VCMAX, VCMIN, ICMAX, CONVSTATUS, LOSSA, LOSSB, LOSSCR, LOSSCI, DROOP, PDCSET, VDCSET, DVDCSET, VMC, VAC, PCCONV, QCCONV, PCLOSS, VMF, VAF, PFIL, QCONVF, QCCONVF, CONV_BUSAC, CONV_TAP, PSMIN, PSMAX, QSMIN, QSMAX, PCMIN, PCMAX, QCMIN, QCMAX, DROOP_SIDE, DROOP_VMIN, DROOP_VMAX, DROOP_OUTER, QDROOP, PCDC, CONV_LIMIT
    ppc['convdc'] = array([
        [1, 2, 1, -1.0367948082093301, 0, 1, 0.002, 0.1, 0.02, 0.001, 0.08, 20, 1.2, 0.8, 0.5, 1, 0.01, 0.2, 1.5, 1.5, 0, 0, 0, 0, 1.0182273264988249, -1.0275317923789054, -1.0364811005028627, -0.18912032486049365, 0.01731237611660344, 1.0198473629007982, -0.571067293577895, -1.0365881677875057, 0.0103320210912132, -0.19768570763192936, -1, 1, -inf, inf, -inf, inf, -inf, inf, -inf, inf, 0, -inf, inf, 0, 0, -1.0191687243862593, 0],
        [2, 1, 1, 1, 0.2, 1, 0.002, 0.1, 0.02, 0.001, 0.08, 20, 1.2, 0.8, 0.5, 1, 0.01, 0.2, 1.5, 1.5, 0, 0, 0, 0, 1.0187812108921783, 0.4910627725301859, 1.0002977479579371, 0.010257294286665858, 0.01687423502778826, 1.0186327573447105, 0.049297087791445975, 1.0002013334493725, 0.21006667246861976, 0.0025441336014822265, -1, 1, -inf, inf, -inf, inf, -inf, inf, -inf, inf, 0, -inf, inf, 0, 0, 1.0171719829857253, 0],
    ], dtype=float)

    # F_BUSDC, T_BUSDC, BRDC_R, BRDC_L, BRDC_C, RATEDC_A, RATEDC_B, RATEDC_C, BRDC_STATUS, PFDC, PTDC, BRDC_POL
    ppc['branchdc'] = array([
        [1, 2, 0.04, 0, 0, 5, 5, 5, 1, 1.019168724403996, -1.0171719829799222, 0],
    ], dtype=float)
    ppc['success'] = 1
    ppc['status'] = 'solved'
    ppc['message'] = 'converged'
    ppc['iterations'] = 3

    ppc['violations'] = [
        {'table': 'bus', 'row': 3, 'limit': 'VMAX', 'value': 1.0164211663204932, 'bound': 1.0},
    ]

    ppc['losses'] = {
        'total': 0.050889312008187,
        'ac': 0.014094503775317069,
        'dc': 0.0019967414240738834,
        'converters': 0.034798066808796047,
    }
    ppc['et'] = 0.01

    return ppc
