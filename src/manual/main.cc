// axle-manual PROGRAM FORM. The build runs it; it is not installed.
#include <map>

#include "manual/program.h"
#include "os/log.h"
#include "os/standard_output.h"

int main(int argc, char** argv) {
  using namespace axle::manual;
  return axle::run_reporting_errors([=] {
    const std::map<std::string_view, std::string (*)(const Program&)> forms{
        {"man", manual_page}, {"bash", bash_completion}, {"zsh", zsh_completion}, {"fish", fish_completion}};
    if (argc != 3 || !forms.contains(argv[2]))
      throw axle::Error("usage: axle-manual axle|axled man|bash|zsh|fish");
    axle::print(forms.at(argv[2])(describe_program(argv[1])));
    return 0;
  });
}
