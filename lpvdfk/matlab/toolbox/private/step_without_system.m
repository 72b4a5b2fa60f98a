function [u, mem, s] = step_without_system(K, r_next, measured, p, mem)
%STEP_WITHOUT_SYSTEM One step of a stored struct that has no field system. Its law is static.
%   MEM is empty at first; then it holds r[t] and x[t-1].
n = K.lags*numel(measured);
if isempty(mem)
    mem = repmat(measured, 2*K.lags, 1);
end
kept = (1:n - numel(measured))';
next = [r_next; mem(kept)];
x = [measured; mem(n + kept)];
s = run_program(K.schedule_program, [x; p]);
u = clipped(reshape(gain_columns(K, s), numel(K.inputs), [])*[1; next; mem(1:n); x], K.limits);
mem = [next; x];
end
