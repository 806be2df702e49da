#include "pages/settings.h"

struct page_settings page_settings;
