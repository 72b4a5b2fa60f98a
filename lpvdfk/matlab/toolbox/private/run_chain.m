function [outputs, s] = run_chain(K, chain, given, p)
%RUN_CHAIN The result of one chain of K.system for the signals GIVEN, and its schedule S.
%   Each block takes linear combinations of the signals so far, and appends its outputs to them.
signals = [1; given];
s = zeros(0, 1);
for i = 1:numel(chain)
    block = chain(i);
    outputs = block.matrix*signals;
    half = floor(numel(outputs)/2);
    switch block.kind
        case 'gains'
            s = run_program(K.schedule_program, [outputs; p]);
            outputs = gain_columns(K, s, K.system);
        case 'product'
            outputs = outputs(1:half).*outputs(half + 1:end);
        case 'quotient'
            outputs = outputs(1:half)./outputs(half + 1:end);
        case 'clip'
            outputs = clipped(outputs, block.numbers);
        case 'limit'
            outputs = clipped(outputs, K.limits);
    end
    signals = [signals; outputs]; %#ok<AGROW>
end
end
