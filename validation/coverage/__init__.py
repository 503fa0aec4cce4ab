"""Do the methods cover what they state?"""
