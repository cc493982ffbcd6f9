function sedan_record(folders)
  % Keep folders for the next answer. The environment is the one place that 'clear all' leaves alone.
  recorded = getenv('SEDAN_FOLDERS');
  if isempty(strfind([recorded pathsep()], [pathsep() folders pathsep()]))
    setenv('SEDAN_FOLDERS', [recorded pathsep() folders]);
  end
end
