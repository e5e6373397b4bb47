writer = executable('axle-manual', 'completions.cc', 'main.cc', 'manual_page.cc', 'program.cc', dependencies: cli,
                    override_options: ['optimization=1', 'unity=on'])

foreach program, section : {'axle': '1', 'axled': '8'}
  files = {
    'man': [program + '.' + section, get_option('mandir') / 'man' + section],
    'bash': [program, get_option('datadir') / 'bash-completion/completions'],
    'zsh': ['_' + program, get_option('datadir') / 'zsh/site-functions'],
    'fish': [program + '.fish', get_option('datadir') / 'fish/vendor_completions.d'],
  }
  foreach form, file : files
    custom_target(program + '-' + form, output: file[0], command: [writer, program, form], capture: true,
                  install: true, install_dir: file[1], install_mode: 'rw-r--r--')
  endforeach
endforeach
