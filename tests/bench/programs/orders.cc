// Little but allocation, as containers of strings and shared pointers cause it: orders ROUNDS
#include <cstdio>
#include <cstdlib>
#include <list>
#include <map>
#include <memory>
#include <string>
#include <unordered_map>
#include <vector>

namespace
{

struct order {
    std::string customer;
    std::vector<std::string> lines;
    std::map<std::string, std::string> fields;
};

std::string text(const char *kind, unsigned number)
{
    return std::string(kind) + " with a long name, number " + std::to_string(number);
}

std::shared_ptr<order> read_order(unsigned number)
{
    auto made = std::make_shared<order>();
    made->customer = text("customer", number % 5000);
    for (unsigned i = 0; i <= number % 7; i++) {
        made->lines.push_back(text("article", number + i));
        made->fields[text("field", i)] = made->lines.back();
    }
    return made;
}

} // namespace

int main(int argc, char **argv)
{
    std::unordered_map<std::string, std::list<std::shared_ptr<order>>> history;
    size_t lines = 0;
    unsigned count = argc > 1 ? 40000 * static_cast<unsigned>(strtoul(argv[1], nullptr, 10)) : 0;
    for (unsigned number = 0; number < count; number++) {
        auto next = read_order(number * 2654435761U >> 8);
        order copy = *next;
        lines += copy.lines.size();
        auto &orders = history[copy.customer];
        orders.push_back(next);
        if (orders.size() > 3)
            orders.pop_front();
    }
    printf("%zu lines\n", lines);
}
