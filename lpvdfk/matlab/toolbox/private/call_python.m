function results = call_python(action, inputs)
%CALL_PYTHON Have lpvdfk/matlab/bridge.py do ACTION, and raise its warnings and its error here.
request = struct('action', encode(action), 'inputs', {encode(inputs)}, 'folder', encode(pwd));
exchange = tempname;
[made, cause] = mkdir(exchange);
if ~made
    error('lpvdfk:python', 'Cannot make the temporary folder %s: %s', exchange, cause);
end
tidy = onCleanup(@() remove(exchange));
save(fullfile(exchange, 'request.mat'), '-struct', 'request', '-v6');

python = find_python();
[status, output] = run_bridge(python, exchange);
if status ~= 0 || ~exist(fullfile(exchange, 'reply.mat'), 'file')
    error('lpvdfk:python', ['Running lpvdfk with the Python "%s" failed:\n%s\nIf lpvdfk is not ' ...
        'installed there, name the right one: setenv(''LPVDFK_PYTHON'', ''/path/to/python'').'], ...
        python, strtrim(output));
end
reply = load(fullfile(exchange, 'reply.mat'));
for i = 1:numel(reply.warnings)
    warning(reply.warnings(i).identifier, '%s', reply.warnings(i).message);
end
if ~isempty(reply.identifier)
    error(reply.identifier, '%s', reply.message);
end
results = reply.results;
end

function [status, output] = run_bridge(python, exchange)
% The command is a constant. Paths travel in the environment, so no shell parses them.
names = {'LPVDFK_RUN', 'LPVDFK_EXCHANGE'};
values = {python, exchange};
libraries = getenv('LD_LIBRARY_PATH');
if ~exist('OCTAVE_VERSION', 'builtin') && ~isempty(libraries)
    % MATLAB puts its own C++ runtime first, which is too old for NumPy and the solvers.
    folders = strsplit(libraries, pathsep);
    names{3} = 'LD_LIBRARY_PATH';
    values{3} = strjoin(folders(~strncmp(folders, matlabroot, numel(matlabroot))), pathsep);
end
before = cellfun(@getenv, names, 'UniformOutput', false);
restore = onCleanup(@() cellfun(@setenv, names, before));
cellfun(@setenv, names, values);
% -P keeps the files of the current folder from being imported.
bridge = ' -P -m lpvdfk.matlab.bridge 2>&1';
if ispc
    command = ['"%LPVDFK_RUN%"', bridge];
else
    % MATLAB uses the login shell, and tcsh has no 2>&1.
    command = ['/bin/sh -c ''"$LPVDFK_RUN"', bridge, ''''];
end
[status, output] = system(command);
end

function value = encode(value)
% Text goes as UTF-8 bytes, because MATLAB and Octave store characters differently.
if is_text(value)
    bytes = uint8([]);
    if ~isempty(char(value))
        bytes = unicode2native(char(value), 'UTF-8');
    end
    value = struct('utf8', bytes);
elseif ischar(value) || isa(value, 'string')
    value = encode(cellstr(value));
elseif iscell(value)
    value = cellfun(@encode, value, 'UniformOutput', false);
elseif isstruct(value) && isscalar(value) && isfield(value, 'json')
    % A controller returns as its saved file, with the fields whose edits Python looks for.
    check_controller(value);
    value = struct('json', value.json, 'limits', value.limits, 'weights', value.weights, ...
        'p_range', value.p_range, 'dt', value.dt);
    value = structfun(@encode, value, 'UniformOutput', false);
elseif isstruct(value) && isscalar(value)
    value = encode(reshape([fieldnames(value), struct2cell(value)]', 1, []));
elseif isa(value, 'function_handle')
    value = sampled(value);
elseif (isnumeric(value) || islogical(value)) && isreal(value)
    value = full(double(value));
else
    error('lpvdfk:badInput', ['Cannot use this %s. Give real numbers, text, cell arrays ' ...
        'of them, or a controller from dfkdesign, dfkpid or dfkload.'], class(value));
end
end

function value = sampled(handle)
% A shape function as its text, and its values at points that are spread over [-1, 1].
try
    z = sin((1:16)'*sqrt(1 + (1:max(1, nargin(handle)))));
    values = [];
    for k = 1:size(z, 1)
        variables = num2cell(z(k, :));
        values = [values; reshape(double(handle(variables{:})), 1, [])]; %#ok<AGROW>
    end
catch failure
    error('lpvdfk:badInput', ['The handle %s must take one number for each scheduling ' ...
        'variable, and return its terms: %s'], func2str(handle), failure.message);
end
values(imag(values) ~= 0) = NaN;
value = struct('handle', encode(func2str(handle)), 'z', z, 'values', real(values));
end

function remove(exchange)
if exist('OCTAVE_VERSION', 'builtin')
    confirm_recursive_rmdir(false, 'local');
end
[~] = rmdir(exchange, 's');
end
