function gains = gain_columns(K, s, system)
%GAIN_COLUMNS [K0, K1, Kr, -K2](:) for each column of the scheduling variables S.
%   With SYSTEM, they are the gains that its chains read instead.
low = repmat(K.p_range(1, :)', 1, size(s, 2));
high = repmat(K.p_range(2, :)', 1, size(s, 2));
if ~K.exact
    if nargin > 2
        tables = {system.table};
    else
        tables = {K.table.K0, K.table.K1, K.table.Kr, -K.table.K2};
    end
    gains = look_up(K.table.breakpoints, tables, min(max(s, low), high));
    return
end
if K.scaled
    s = min(max((s - (high + low)/2)./((high - low)/2), -1), 1);
end
weights = K.weights;
if nargin > 2
    weights = system.gains;
end
gains = weights*run_program(K.basis_program, s);
end

function gains = look_up(breakpoints, tables, s)
% Linear interpolation: a weighted sum over the corners of the cell around each column of S.
sizes = cellfun(@numel, breakpoints);
gains = [];
for k = size(s, 2):-1:1
    corners = 1;
    weights = 1;
    for j = 1:numel(sizes)
        edges = breakpoints{j};
        below = 1 + sum(edges(2:end - 1) <= s(j, k));
        share = (s(j, k) - edges(below))/(edges(below + 1) - edges(below));
        stride = prod(sizes(1:j - 1));
        corners = [corners + (below - 1)*stride, corners + below*stride];
        weights = [weights*(1 - share), weights*share];
    end
    at = @(gain) weights*pick(gain, prod(sizes), corners);
    gains(:, k) = cell2mat(cellfun(at, tables, 'UniformOutput', false))';
end
end

function values = pick(gain, points, corners)
gain = reshape(gain, points, []);
values = gain(corners, :);
end
