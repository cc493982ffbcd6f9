function varargout = addpath(varargin)
  % Octave's own, but it also records the path, of which the user's function may remove parts before it returns.
  [varargout{1:nargout}] = builtin('addpath', varargin{:});
  recorded = getenv('SEDAN_ADDED_PATHS');
  if isempty(strfind(recorded, path()))
    setenv('SEDAN_ADDED_PATHS', [recorded pathsep() path()]);
  end
end
