% Hold the temperature in an air duct whose flow varies: plan, record, design, and close the loop.
% First: addpath(<what `lpvdfk matlab-path` prints>). duct_ported.py is this script in Python.

% The states are the sensor, the air, and the heater's last two inputs. p is the flow.
plant = @(x, u, p) [x(1) + 0.4*(x(2) - x(1)); x(2) + (15*p + 0.6*x(4) - p*x(2))/(p + 7); u; x(3)];
x0 = [39; 39; 40; 40];

% The experiment. The noise is a formula, so that every language records the same numbers.
plan = dfkplan([15 65], 'SettlingTime', 80, 'Ts', 2);
u = plan.u;
k = (0:numel(u) - 1)';
flow = round(1300 + 800*sin(k/70))/1000;
y = zeros(size(u));
x = x0;
for i = 1:numel(u)
    y(i) = x(1);
    x = plant(x, u(i), flow(i));
end
y = round(100*y + 20*(mod(7919*k.^3, 100003)/100003 - 0.5))/100;

[K, info] = dfkdesign(u, y, plan.dt, 'Outputs', true, 'P', flow, 'Task', 'setpoint', ...
    'Limits', [0 100], 'Overshoot', 0.02);
disp(info.summary)
margins = [info.margins.ms, info.margins.gain, info.margins.delay, info.margins.shorter_delay];

% The identified plant's steady gain at the lowest flow, from its matrices.
G = info.linear(1).plant;
gain = G.C*((eye(size(G.A)) - G.A)\G.B(:, 1));

% Three set-points, while the flow rises.
r = kron([39; 50; 35], ones(100, 1));
[x, u] = dfksim(K, plant, r, x0, 'P', 0.7 + 0.004*(0:299)');
fprintf('Ms %.4f, gain %.4f, mean error %.4f\n', margins(1), gain, mean(abs(x(:, 1) - r)));
