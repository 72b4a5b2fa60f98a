function plan = dfkplan(limits, varargin)
%DFKPLAN Plan the experiment to record for a design.
%   PLAN = DFKPLAN(LIMITS, NAME, VALUE, ...) makes a test signal that stays
%   within LIMITS: [low high], or {low, high} for several inputs. Apply each
%   row of PLAN.u for PLAN.dt seconds. PLAN.summary says how to run it.
%
%   Give Pilot or SettlingTime. The options, in any letter case, are:
%     Pilot          {u, y, Ts} or {u, y, Ts, p}: one step from rest, recorded
%                    until the output settles
%     SettlingTime   roughly how many seconds the plant takes to settle
%     Ts             the sample time; by default it suits the plant's pace
%     RateLimit      the fastest that the signal may move, in its units a second
%     OutputLimits   {number, [low high], ...} for columns of the pilot's y; the
%                    signal is made smaller until the pilot's model keeps them
%     Duration       in seconds
%     Setpoints      true plans the set-points of a loop that holds an unstable
%                    or drifting plant; LIMITS and the pilot's u are set-points
%     File           also write the signal to this .csv file or C header (.h)
%
%   Example:
%     plan = dfkplan([20 80], 'SettlingTime', 120);
%     disp(plan.summary)
%
%   See also DFKDESIGN.

if nargin < 1
    error('lpvdfk:badInput', ['Give the range of the input, and the plant''s pace: ' ...
        'dfkplan([low high], ''SettlingTime'', seconds).']);
end
results = call_python('plan', [{limits}, varargin]);
plan = results{1};
end
