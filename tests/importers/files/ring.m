function mpc = ring
% Five buses in ohms and kVA, converted at the end as MATPOWER's distribution cases are.
mpc.version = '2';
mpc.baseMVA = 20/2;
%{
mpc.baseMVA = 1;
%}
mpc.bus = [ %% kVA at a power factor of 0.8
	1	3	0	0	0	0	1	1	0	11*sqrt(3)/sqrt(3)	1	1	1;
	2	1	500	0	0	0	1	1	0	11	1	1.1	0.9
	3	1	250 + 50	0	0	0.2	1	1	0	11	1	1.1	0.9;
	4	1	1e3	0	0	0	1	1	0	11	1	1.1	0.9;
	5	1	-100	0	0	0	1	1	0	11	1	1.1	0.9;
];
mpc.gen = [1, 0, 0, 10/3 -10/3, 1.02, 100, 1, 0.5, 0];
mpc.branch = [
	1	2	0.5	0.4	0	5	0	0	0	0	1;
	2	3	0.8	0.6	0	0	0	0	0	0	1;
	3	4	0.9	0.5	0	0	0	0	0	0	1;
	2	5	0.3	0.2	0	0	0 ...
		0	0	0	1;
	5	4	0.4	0.3	0	0	0	0	0	0	0;
];
mpc.bus_name = {'it''s 100%'; 'b]'; 'c'; 'd'; 'e'};
[PQ, PV, REF, NONE, BUS_I, BUS_TYPE, PD, QD, GS, BS, BUS_AREA, VM, ...
    VA, BASE_KV] = idx_bus;
[F_BUS, T_BUS, BR_R, BR_X] = idx_brch;
base_ohm = mpc.bus(1, BASE_KV)^2 / mpc.baseMVA;
mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / base_ohm;
pf = 0.8; mpc.bus(:, QD) = mpc.bus(:, PD) * sin(acos(pf)) / 1e3;
mpc.bus(:, PD) = mpc.bus(:, PD) .* pf / 1e3;
