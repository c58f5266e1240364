// Plays a list of transfers on a SimGrid platform, and prints when each ends.
//
//     transfers PLATFORM.xml LIST AT_ONCE [SimGrid's options]
//
// Each line of the list is: start_s source destination bytes. AT_ONCE senders take the lines in turn.
#include <cstdio>
#include <fstream>
#include <simgrid/s4u.hpp>
#include <string>
#include <vector>

namespace s4u = simgrid::s4u;

struct Transfer {
  double start_s;
  std::string source, destination;
  uint64_t bytes;
  double end_s;
};

int main(int argc, char** argv) {
  s4u::Engine engine(&argc, argv);
  engine.load_platform(argv[1]);
  std::vector<Transfer> transfers;
  std::ifstream list(argv[2]);
  for (Transfer next; list >> next.start_s >> next.source >> next.destination >> next.bytes;) transfers.push_back(next);

  size_t taken = 0;
  auto send = [&] {
    while (taken < transfers.size()) {
      Transfer& own = transfers[taken++];
      s4u::this_actor::sleep_until(own.start_s);
      s4u::Comm::sendto(s4u::Host::by_name(own.source), s4u::Host::by_name(own.destination), own.bytes);
      own.end_s = s4u::Engine::get_clock();
    }
  };
  s4u::Host* anywhere = engine.get_all_hosts().front();
  for (int sender = 0; sender < std::stoi(argv[3]); sender++) s4u::Actor::create("sender", anywhere, send);
  engine.run();
  for (const Transfer& transfer : transfers) std::printf("%.12g\n", transfer.end_s);
}
