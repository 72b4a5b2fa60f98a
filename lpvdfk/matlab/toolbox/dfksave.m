function dfksave(K, file, varargin)
%DFKSAVE Save a controller, or export it.
%   DFKSAVE(K, FILE) writes what the extension of FILE asks for:
%     .json   the file that DFKLOAD, Python and the lpvdfk command read
%     .m      one function that needs neither Python nor this toolbox
%     .c      C99, with its .h beside it
%     .py     one class for MicroPython, which imports only math
%     .mat    the struct K, with the gains also on a grid in K.table
%   An edit of K.limits ([low; high], one column for each input) is kept.
%
%   DFKSAVE(K, FILE, NAME, VALUE, ...) sets options of an export:
%     Single  true writes C in single precision
%     Grid    even breakpoints for each variable of a lookup table
%     Force   true exports a controller whose verdict is unsafe, which
%             otherwise raises the error lpvdfk:unsafe
%     SelfTest  true also writes a program that checks the export
%     Overwrite true replaces a companion of FILE, such as the .h, even if
%             lpvdfk did not write it. FILE itself is replaced in any case.
%
%   Example:
%     dfksave(K, 'k.json');
%     dfksave(K, 'k.c', 'Single', true);
%
%   See also DFKLOAD, DFKDESIGN.

if nargin < 2 || ~is_text(file)
    error('lpvdfk:badInput', 'Give the controller, then the name of a file: dfksave(K, file).');
end
check_controller(K);
call_python('save', [{K, file}, varargin]);
end
