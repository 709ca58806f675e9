function [baseMVAac, baseMVAdc, pol, busdc, convdc, branchdc] = four_bus_dc
% A made-up link for four_bus.m, in the layout of MatACDC's second file.
baseMVAac = 10;
baseMVAdc = 10;
pol = 2;
busdc = [
	1	1	1	0	1.02	30	1.1	0.9	0;
	2	7	1	0	1	30	1.1	0.9	0;
];
convdc = [
	1	2	1	0	0	1	0.002	0.1	0.02	0.001	0.08	20	1.2	0.8	0.5	1	0.01	0.2	1.5	1.5;
	2	1	1	1	0.2	1	0.002	0.1	0.02	0.001	0.08	20	1.2	0.8	0.5	1	0.01	0.2	1.5	1.5;
];
branchdc = [
	1	2	0.04	0	0	5	5	5	1;
];
return;
