function mpc = powermodels
% A made-up case in the layout of PowerModelsACDC, with one converter in each control mode.
mpc.version = '2';
mpc.baseMVA = 200;
mpc.bus = [
	1	3	0	0	0	0	1	1.03	0	220	1	1.1	0.9;
	2	1	90	20	0	0	1	1	0	220	1	1.1	0.9;
	3	1	60	15	0	0	1	1.01	0	220	1	1.1	0.9;
	4	1	40	10	0	0	1	1	0	220	1	1.1	0.9;
];
mpc.gen = [
	1	0	0	300	-300	1	200	1	500	0;
];
mpc.branch = [
	1	2	0.02	0.12	0.02	250	0	0	0	0	1	-30	30;
	2	3	0.03	0.15	0.02	150	0	0	0	0	1	-30	30;
	3	4	0.03	0.15	0.02	150	0	0	0	0	1	-30	30;
];
mpc.dcpol = 1;

%column_names% busdc_i grid Pdc Vdc basekVdc Vdcmax Vdcmin Cdc area
mpc.dcbus = [
	1	1	0	1	320	1.08	0.92	0	5;
	2	1	12	1	320	1.08	0.92	0	6;
];

%column_names% busdc_i busac_i type_dc type_ac P_g Q_g islcc Vtar rtf xtf transformer tm bf filter rc xc reactor basekVac Vmmax Vmmin Imax status LossA LossB LossCrec LossCinv droop Pdcset Vdcset dVdcset Pacset Pacmax Pacmin Qacmax Qacmin acq_droop kq_droop
mpc.dcconv = {
	1 1 2 1  0 5 0 1    0.002 0.1 1 1.04 0.03 1 0.001 0.08 1 220 1.2 0.8 2   1 1 0.8 9 3 0    0  1.02 0    0   160 -140 60 -50 0 0;
	2 2 3 1  0 8 0 1    0.002 0.1 0 1.04 0.03 0 0.001 0.08 1 220 1.2 0.8 0.1 1 1 0.8 3 3 0.5  30 1.01 0.02 0   80  -60  60 -20 0 0;
	2 3 4 2  0 0 0 0.97 0.002 0.1 1 1    0.03 1 0.001 0.08 0 220 1.2 0.8 2   1 1 0.8 3 3 0.25 0  1    0    -25 80  -80  60 -60 0 0;
	2 4 1 2 20 4 0 1.03 0.002 0.1 1 1    0.03 1 0.001 0.08 1 220 1.2 0.8 2   1 1 0.8 3 3 0    0  1    0    0   80  -80  60 -60 1 2;
};

%column_names% tbusdc fbusdc status r rateA
mpc.dcbranch = [
	2	1	1	0.02	180;
];

%column_names% c_rating_a
mpc.branch_currents = [
260; 0; 140;
];
