function [x, u] = dfksim(K, plant, r, x0, varargin)
%DFKSIM Close the loop of a controller on a discrete-time plant.
%   [X, U] = DFKSIM(K, PLANT, R, X0) starts the plant at the state X0 and lets
%   K follow the reference R, which has one row (or column) for each sample.
%   PLANT is a function handle: PLANT(x, u) takes two columns and returns the
%   state K.dt seconds later. X and U have one row for each sample, and
%   X(k, :) should follow R(k, :): K is given R early by its latency.
%
%   DFKSIM(..., NAME, VALUE) sets options, in any letter case:
%     Measure   a handle: MEASURE(x) returns what the sensors read, noise
%               included. By default they read the first entries of x.
%     P         the measured scheduling signals, sampled like R. A PLANT that
%               takes a third argument is given the current sample.
%
%   Example:
%     plant = @(x, u) 0.9*x + 0.1*u;
%     [x, u] = dfksim(K, plant, ones(100, 1), 0, 'Measure', @(x) x + 0.01*randn);
%
%   See also DFKDESIGN, DFKSTEP.

if nargin < 4
    error('lpvdfk:badInput', 'Give at least four arguments: dfksim(K, plant, r, x0).');
end
check_controller(K);
r = in_rows(r, 'r', numel(references_of(K)));
state = reshape(in_rows(x0, 'x0', numel(x0)), [], 1);
samples = size(r, 1);
[measure, p] = options(varargin, @(x) x(1:min(end, numel(K.measured))), samples);
if ~isa(plant, 'function_handle') || ~isa(measure, 'function_handle')
    error('lpvdfk:badInput', 'The plant and Measure must be handles: @(x, u) ... and @(x) ...');
end
if isempty(p) || nargin(plant) ~= 3
    advance = @(x, u, p) plant(x, u);
else
    advance = plant;
end

x = zeros(samples, numel(state));
u = zeros(samples, numel(K.inputs));
mem = [];
lead = 1;
if isfield(K, 'latency')
    lead = 1 + K.latency;
end
for k = 1:samples
    if numel(state) ~= size(x, 2)
        error('lpvdfk:badInput', ['The plant returned %d states, and x0 has %d. Give x0 one ' ...
            'value for each state.'], numel(state), size(x, 2));
    end
    if ~all(isfinite(state))
        error('lpvdfk:notFinite', ['The loop diverged: the state is not finite at sample %d. ' ...
            'Check the plant, its sample time, and the design''s warnings.'], k);
    end
    x(k, :) = state;
    [u(k, :), mem] = dfkstep(K, r(min(k + lead, samples), :), measure(state), p(k, :), mem);
    state = reshape(advance(state, u(k, :)', p(k, :)'), [], 1);
end
end

function [measure, p] = options(pairs, measure, samples)
p = zeros(samples, 0);
for i = 1:2:numel(pairs)
    if i == numel(pairs) || ~any(strcmpi(pairs{i}, {'Measure', 'P'}))
        error('lpvdfk:badInput', ['Options come in pairs of a name and a value. The names are ' ...
            'Measure and P.']);
    elseif isempty(pairs{i + 1})
        continue
    elseif strcmpi(pairs{i}, 'Measure')
        measure = pairs{i + 1};
    else
        p = in_rows(pairs{i + 1}, 'P', min(size(pairs{i + 1})));
    end
end
if size(p, 1) ~= samples
    error('lpvdfk:badInput', 'P has %d samples and r has %d. Give as many of each.', ...
        size(p, 1), samples);
end
end
