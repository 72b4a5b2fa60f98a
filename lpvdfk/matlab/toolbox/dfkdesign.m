function [K, info] = dfkdesign(u, x, Ts, varargin)
%DFKDESIGN Design a gain-scheduled controller from a logged experiment.
%   [K, INFO] = DFKDESIGN(U, X, TS) fits the law
%
%       u = K0(p) + K1(p)*r[t+1] + Kr(p)*r[t] - K2(p)*x[t]
%
%   to the inputs U and the states X, sampled every TS seconds. U(k) acts
%   between X(k) and X(k+1). Samples may be in rows or in columns. For
%   several experiments, U and X are cell arrays. For set-points, dead time
%   or zeros, an observer stands around that law.
%
%   K is a struct for DFKSTEP, DFKGAINS, DFKSIM and DFKSAVE; K.formula shows
%   the law. Each finding is raised as the warning lpvdfk:<code>, and an
%   unsafe verdict as lpvdfk:unsafe. INFO has these fields:
%     verdict        'ok', 'doubtful' or 'unsafe'
%     warnings       the findings, each with code, severity and message
%     summary        the whole result as text
%     margins        ms, gain ([lowest highest] factor), delay and shorter_delay
%                    (seconds), at their worst over p and the models that fit
%                    the record
%     operating_points
%                    each with p, gain, dead_time, ms and settling_time; and by
%                    name, paths (output, input, gain, dead_time) and
%                    settling_times
%     model_fit      the per cent of each output that the model explains
%     linear         for each operating point, or each row of At: p, and the
%                    plant and the controller there. Both have A, B, C, D, Ts,
%                    InputName, OutputName and, where SS is on the path, sys.
%                    The plant's inputs are [u; p], and the controller's are
%                    [r_next; measured; p], all as deviations from that rest.
%                    Both are [] at an operating point that has no rest.
%     comparison     a table as text, with Present or Compare
%     controller, method, settings, tuning, fit_rms, coefficients
%     rehearsal, tradeoff
%                    as in Python's DesignResult; controller is K
%
%   DFKDESIGN(U, X, TS, NAME, VALUE, ...) sets options, in any letter case:
%     Outputs        true if X holds outputs, whose lags are then chosen from
%                    the data; by default true with Lags, and otherwise false
%     Lags           feed back this many values of each output
%     P              measured scheduling signals, sampled like X
%     Setpoint       the set-point, sampled like X, if a controller was running
%     Schedule       'x1^2', or several: {'x1', 'sin(p1)'}; default P, else X
%     Basis          a name ('gaussian:count=20'), formulas ({'z1', 'z1^2'}),
%                    a handle (@(x) [x, x^2], or one from polyBasis), or 'auto'
%     Solver         'glpk' or 'highs'
%     Limits         of the inputs: 3, [-1 4], or {low, high} for several
%     InputNames, MeasuredNames, PNames
%                    names of the signals, for Schedule and the formula
%     Report         the name of an HTML report to write
%     Present        the controller that runs today, to compare with
%     Compare        true compares with a tuned PID and two LQRs as well
%     At             where to linearise: rows of p, as for DFKGAINS
%     Method         'design' (default), or 'algorithm1' for the paper's
%   For 'design', each chosen from the data unless given:
%     Task           'track' (default) for smooth trajectories, or 'setpoint'
%                    for raw steps and no steady error
%     Integral       true adds integral action, and false keeps the law static
%     RateLimit      the fastest that each input can move, in its units a second
%     Controlled     the measured signals that have set-points: names, or
%                    numbers from 1. DFKSTEP then takes just those set-points.
%     OutputLimits   {name, [low high], ...} for any measured signals, with
%                    Inf for a side that has none; or a struct of those
%     InputTargets   {name, value, ...}, or a struct: where spare inputs rest.
%                    By default they rest as near zero as they can.
%     Preview        the seconds for which the set-points are known ahead
%     Jitter         the most RMS noise on each input, in its units
%     Overshoot      the most that a set-point step may overshoot, as a share
%     SettlingTime   the seconds after which a step must stay within 5 %
%     MaxTerms       the most terms that the controller may have
%     Tightness      from 0 (gentle) to 1 (tight)
%     Reference      a typical reference, to rehearse the loop with
%     Rehearse       false skips the rehearsal
%     Window, Pole, Alpha, Feedback, Delta, Noise, Tracked
%                    the fields of lpvdfk.Tuning
%   For 'algorithm1':
%     Delta, NoiseBound, LambdaS, Lambda2S
%                    the paper's tolerances and gains
%
%   Example:
%     u = conv(randn(600, 1), ones(9, 1), 'same');
%     x = filter([0 0.1], [1 -0.9], u);
%     [K, info] = dfkdesign(u, x, 0.1, 'Limits', 5);
%     disp(info.summary)
%
%   See also DFKPLAN, DFKCHECK, DFKSTEP, DFKGAINS, DFKSIM, DFKSAVE, DFKLOAD.

if nargin < 3
    error('lpvdfk:badInput', 'Give inputs, measurements and the sample time: dfkdesign(u, x, Ts).');
end
results = call_python('design', [{u, x, Ts}, varargin]);
K = results{1}.controller;
if nargout > 1
    info = with_ss(results{1});
end
end
