function mpc = four_bus
% A made-up feeder, written the way MATPOWER's distribution cases are.
mpc.version = '2';
mpc.baseMVA = 10;

%% loads in kW and kVAr
mpc.bus = [
	1	3	0	0	0	0	1	1	0	20	1	1.1	0.9;
	2	1	1200	400	0	0	1	1	0	20	1	1.1	0.9;
	3	2	800	250.5	0	0	1	1	0	20	1	1.1	0.9;	% wind farm
	7	1	1500	-300	0	0.25	1	1	0	20	1	1.1	0.9;
];
mpc.gen = [
	1	0	0	Inf	-Inf	1.02	10	1	10	0;
	3	1.5	0	2	-2	1.01	2	1	2	0;
];

%% impedances in ohms
mpc.branch = [
	1	2	0.8	1.6	1e-3	8	0	0	0	0	1	-360	360;
	2	3	1.2	2.0	1e-3	5	0	0	0	0	1	-360	360;
	2	7	2.0	2.4	2e-3	5	0	0	0	0	1	-360	360;
];
mpc.gencost = [
	2	0	0	3	0.5	40	0;
	2	0	0	3	0	5	0;
];
mpc.bus_name = {
	'Grid';
	'St. Mary''s';
	'Wind 100%';
	'Mill; east';
};

define_constants;
mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;
ohms = mpc.bus(1, BASE_KV)^2 / mpc.baseMVA;
mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / ohms;
