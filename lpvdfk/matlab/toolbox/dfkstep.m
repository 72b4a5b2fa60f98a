function [u, mem, clamped, rejected, suspect] = dfkstep(K, r_next, measured, p, mem, limits)
%DFKSTEP The input that a controller applies for one sample.
%   [U, MEM] = DFKSTEP(K, R_NEXT, MEASURED, P, MEM) returns the column U.
%     R_NEXT    where the measured signals should be at the next sample, plus
%               K.latency; or the set-point. It has a value for each of K.controlled.
%     MEASURED  the state; with lags, only the newest outputs
%     P         the measured scheduling signals, or [] if K uses none
%     MEM       [] at first, then what the last step returned. To take over
%               without a bump from the input u0, start with struct('u0', u0).
%   Each may be a row or a column. The first step takes the plant to be at
%   rest at MEASURED. A signal or a result that is not finite raises the error
%   lpvdfk:notFinite.
%
%   DFKSTEP(..., LIMITS) keeps to narrower limits [low; high] for this sample
%   alone, with no windup. With low = high that is manual mode.
%
%   [U, MEM, CLAMPED, REJECTED, SUSPECT] = DFKSTEP(...) also tells whether the
%   scheduling variables were outside the range of the data, how many readings
%   in a row were impossible and were skipped, and whether a sensor has
%   failed: its readings are frozen, or beyond what any load can cause.
%
%   Example:
%     mem = [];
%     for k = 1:100
%         [u, mem] = dfkstep(K, 1, x, [], mem);
%         x = 0.9*x + 0.1*u;
%     end
%
%   See also DFKDESIGN, DFKSIM, DFKGAINS.

% Without MEM every step would be a first one, and the loop quietly wrong.
if nargin < 5
    error('lpvdfk:badInput', ['Give all five arguments: [u, mem] = dfkstep(K, r_next, ' ...
        'measured, p, mem), with p = [] if it is unused and mem = [] at first.']);
end
check_controller(K);
referenced = references_of(K);
given = signal(r_next, 'r_next', K.measured(referenced));
r_next = zeros(numel(K.measured), 1);
r_next(referenced) = given;
measured = signal(measured, 'measured', K.measured);
if isempty(K.external)
    p = zeros(0, 1);
else
    p = signal(p, 'p', K.external);
end

% The memory is a flag for "has stepped", then the law's own. A static law needs the last,
% spare entries of that only after a takeover.
has_system = isfield(K, 'system');
whole = 2*K.lags*numel(measured);
least = whole;
if has_system
    whole = size(K.system.start(end).matrix, 1);
    least = whole - K.system.spare;
end
takeover = isstruct(mem) && isscalar(mem) && isfield(mem, 'u0');
if ~takeover && ~isempty(mem) && (~isnumeric(mem) || ~any(numel(mem) == 1 + [least, whole]))
    error('lpvdfk:badInput', ['mem does not belong to this controller. Give [] at first, ' ...
        'then what dfkstep returned.']);
end
kept = max(least, numel(mem) - 1);
if takeover && ~has_system
    error('lpvdfk:badInput', ['K was stored by an older lpvdfk, and cannot take over from ' ...
        'u0. Open its file with dfkload, which brings it up to date.']);
elseif takeover
    u0 = clipped(signal(mem.u0, 'u0', K.inputs), K.limits);
    past = run_chain(K, K.system.takeover, [r_next; measured; u0], p);
    kept = whole;
elseif ~isempty(mem) && mem(1) ~= 0
    past = [reshape(double(mem(2:end)), [], 1); zeros(whole - kept, 1)];
elseif has_system
    past = run_chain(K, K.system.start, [r_next; measured], p);
else
    past = [];
end

if nargin > 5 && ~isempty(limits)
    K.limits = narrowed(limits, reshape(K.limits, 2, []));
end
if has_system
    [result, s] = run_chain(K, K.system.step, [r_next; measured; past], p);
    u = result(1:numel(K.inputs));
    past = result(numel(u) + (1:kept));
else
    [u, past, s] = step_without_system(K, r_next, measured, p, past);
end
watching = has_system && isfield(K.system, 'watching') && K.system.watching > 0;
% Larger signals could fill the memory with numbers that overflow at every later step.
if any(isnan(s)) || ~all(isfinite([u; past])) || any(abs([r_next; p; measured*~watching]) > 1e150)
    error('lpvdfk:notFinite', ['The control input is not finite at measured = %s, where the ' ...
        'scheduling variables are %s. Check the sensor, and that the schedule is defined ' ...
        'there.'], ...
        mat2str(measured', 6), mat2str(s', 6));
end
mem = [1; past];
clamped = any(s' < K.p_range(1, :) | s' > K.p_range(2, :));
rejected = watching*past(1);
suspect = watching && past(2) > 0;
if whole > least && all(K.limits(1:2:end) == K.limits(2:2:end))
    mem = struct('u0', u); % a static law cannot hold another input than its own
end
end

function limits = narrowed(given, own)
limits = NaN(size(own));
if isnumeric(given) && isreal(given) && any(numel(given) == [2, numel(own)])
    limits(1, :) = given(1:2:end);
    limits(2, :) = given(2:2:end);
end
if ~all(limits(1, :) <= limits(2, :) & limits(1, :) < Inf & limits(2, :) > -Inf)
    error('lpvdfk:badInput', ['limits must be [low; high] with low <= high, in one column for ' ...
        'all inputs or in one for each.']);
end
limits = min(max(limits, own([1, 1], :)), own([2, 2], :));
end

function values = signal(values, what, names)
if ~(isnumeric(values) || islogical(values)) || ~isreal(values) || numel(values) ~= numel(names)
    error('lpvdfk:badInput', '%s must be %d real number(s): %s.', ...
        what, numel(names), strjoin(names, ', '));
end
values = double(values(:));
if ~all(isfinite(values))
    error('lpvdfk:notFinite', '%s is not finite: %s. Check the signal, then step again.', ...
        what, mat2str(values', 6));
end
end
