function check_controller(K)
%CHECK_CONTROLLER Raise an error unless K is a controller that this toolbox can step.
if ~isstruct(K) || ~isscalar(K) || ~isfield(K, 'format') || ~strcmp(K.format, 'lpvdfk-struct')
    error('lpvdfk:badInput', 'K is not a controller. Get one from dfkdesign, dfkpid or dfkload.');
end
if ~isfield(K, 'version') || ~isnumeric(K.version) || ~isscalar(K.version) || ...
        K.version < 1 || K.version ~= round(K.version)
    damaged('its field version is missing, or is not one that lpvdfk writes');
end
if K.version > 4
    error('lpvdfk:badInput', 'K has version %g, and this toolbox reads up to 4. Upgrade lpvdfk.', ...
        K.version);
end
% K.json is the saved controller, which opens with its version. It is empty for some bases.
if isfield(K, 'json') && ~isempty(K.json) && ...
        isempty(strfind(K.json(1:min(end, 80)), sprintf('"version": %d,', K.version)))
    damaged('its field version is not the version of its content');
end
% Only a static law, which has version 1, can be stepped without its system.
if K.version > 1 || isfield(K, 'system')
    needed = {'start', 'takeover', 'step', 'spare', 'gains', 'table', 'watching'};
    if ~isfield(K, 'system') || ~all(isfield(K.system, needed(1:end - (K.version < 3))))
        damaged('its field system, which holds its memory, is missing or incomplete');
    end
end
if K.version > 3 && ~isfield(K, 'referenced')
    damaged('its field referenced is missing');
end
if numel(K.limits) ~= 2*numel(K.inputs) || ~all(K.limits(1:2:end) < K.limits(2:2:end))
    error('lpvdfk:badInput', 'K.limits must be [low; high], with one column for each input.');
end
end

function damaged(cause)
error('lpvdfk:badInput', ['K is damaged: %s. Load it again from an intact file, or design the ' ...
    'controller again.'], cause);
end
