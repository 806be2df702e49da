// Work for a compiler, and a small C++ program in its own right.
#include <iostream>
#include <map>
#include <memory>
#include <sstream>
#include <string>
#include <unordered_map>
#include <vector>

int main()
{
    std::map<std::string, std::vector<std::shared_ptr<std::string>>> groups;
    std::unordered_map<int, std::string> names;
    for (int i = 0; i < 20000; i++) {
        std::ostringstream name;
        name << "a name that is too long to be stored in place " << i % 300;
        names[i] = name.str();
        groups[names[i]].push_back(std::make_shared<std::string>(names[i / 2]));
    }
    std::cout << groups.size() << ' ' << *groups.rbegin()->second.back() << '\n';
}
